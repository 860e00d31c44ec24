"""A monitor, its episodes and its backtests as text and as images."""
