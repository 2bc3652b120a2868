"""The chain with further axes: the queues of priority classes, and the customers who are away and will return.

It also takes the rates that depend on the number present, which are those of balking and of chats.
"""
