"""A problem whose utility is one function of all the amounts, with any linear constraints."""
