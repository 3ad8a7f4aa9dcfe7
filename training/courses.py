"""How each of the two networks is taught."""

from . import network
from .matte import examples as matte_examples
from .matte import loss as matte_loss
from .rounds import Course
from .support import examples, loss

SUPPORT = Course("support", network.SUPPORT, examples.EXAMPLE, examples.of_film, loss.losses, 0.4, 3)
MATTE = Course("matte", network.MATTE, matte_examples.EXAMPLE, matte_examples.of_film, matte_loss.losses, 0, 1)
