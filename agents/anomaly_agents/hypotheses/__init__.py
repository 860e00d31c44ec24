"""The hand-made policies for hypothesis tests."""
