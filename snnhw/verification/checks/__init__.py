"""Pass-or-fail checks of a compiled network, for users' CI."""
