"""Faulty instruments on a clock of their own. They share no code with rtrls."""
