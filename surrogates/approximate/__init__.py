"""The approximations to Q of Waite and Woods (2015): closed forms, asymptotics and Monte Carlo."""
