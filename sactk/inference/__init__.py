"""The state-space model: its filters, its sampling in Stan, its calibration and its checks."""
