"""How good is the feedback?"""
