"""The general reader of tables of daily and sub-daily values, and the services that are described to it."""
