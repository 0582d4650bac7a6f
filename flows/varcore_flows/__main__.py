"""`python -m varcore_flows` is the `varcore` command."""

from varcore_flows.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
