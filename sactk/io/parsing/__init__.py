"""From a file or DataFrame as people keep it to typed columns, one module per kind."""
