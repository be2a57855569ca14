"""Answers to an engineer's questions, each from the joint posterior."""
