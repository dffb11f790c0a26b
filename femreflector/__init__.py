"""Design two freeform mirrors, or one lens, that shape a source's light into a parallel beam."""

import lazy_loader

# The public names are listed in __init__.pyi. Each module is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
