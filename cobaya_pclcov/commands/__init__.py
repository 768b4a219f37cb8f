"""The subcommands of `pclcov`."""
