"""Feedback from the estimates: the request, the search for both gains, and a channel. Dense."""
