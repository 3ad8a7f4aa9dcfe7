"""How each of the two networks is taught."""

from . import network
from .matte import examples as matte_examples
from .matte import loss as matte_loss
from .rounds import Course
from .support import examples, loss

# Its late rounds alone would give more false alarms on real footage.
SUPPORT = Course("support", network.SUPPORT, examples.EXAMPLE, examples.of_film, loss.losses, 5, (6, 3))
MATTE = Course("matte", network.MATTE, matte_examples.EXAMPLE, matte_examples.of_film, matte_loss.losses, None, (1, 0))
