"""How fast is csifb, and how much memory does it take?"""
