"""The path of one frame, which `loop` drives:

eye -> reading -> (estimator -> controller) -> guard -> mirror
          \\-> scoring -> forecast, trace, observers, watch

`eye` takes a frame through `sensing` and `window`. `reading` makes coefficients of it, by
`projection` for a map and by `shortcut` for a signal. `aim` is the target in those terms.
"""
