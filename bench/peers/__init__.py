"""How does csifb compare with what users would pick instead?"""
