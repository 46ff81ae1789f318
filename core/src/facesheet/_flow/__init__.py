"""The path of one frame, which `loop` drives:

sensing -> window -> projection -> (estimator -> controller) -> guard -> mirror
                               \\-> scoring -> observers
"""
