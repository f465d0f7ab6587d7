"""The calibration step: the map from beliefs to probabilities, learnt from outcomes."""
