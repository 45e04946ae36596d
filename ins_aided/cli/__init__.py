"""The ins-aided command, one file per verb."""
