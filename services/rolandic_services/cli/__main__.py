"""``python -m rolandic_services.cli``, for where the ``rolandic`` script is not on the path."""

from rolandic_services.cli import main

if __name__ == "__main__":
    main()
