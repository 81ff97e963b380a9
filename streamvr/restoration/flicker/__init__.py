"""Steadying a brightness that flickers."""
