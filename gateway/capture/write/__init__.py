"""Datagrams written as captures and tables."""
