"""The two forms of answer, probabilities and quantiles, and the kinds of question behind them."""
