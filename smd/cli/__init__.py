"""The smd command: one file per subcommand."""
