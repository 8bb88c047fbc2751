"""What batteries and interruptible loads share: a store of energy that is filled in levels.

An interruptible load is the store that gains one level or none in a slot, and is full when done.
"""
