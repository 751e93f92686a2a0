"""Users' arrays and files as samples of a channel. No framework is loaded."""
