"""Laws of moves. Each is a normal whose whole covariance is scaled by a random variance."""
