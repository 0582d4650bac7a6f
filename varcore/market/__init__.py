"""From prices to a model of moves: R = Bz + σ∘e, with common drivers z and one private noise a factor."""
