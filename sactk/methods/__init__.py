"""Every way to turn forecasts into one forecast. `registry` lists them."""
