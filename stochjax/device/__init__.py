"""From points to compiled programs: padding, precision, devices and the cache of compilations."""
