"""Each module here has an `app` whose commands join `geolayer`.

Commands import what they need inside their functions, so that `--help` loads neither numpy nor Ray.
"""
