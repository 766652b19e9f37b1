"""Auditing a data set: who is really in it?"""
