"""What spoils a pattern. Each possible cause is measured alone, and the largest is named."""

from femreflector.delivery import effects
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.effects import Effect, EffectProbe
from femreflector.delivery.light import model_of_light
from femreflector.design.design import Design

EXPLAINS = 0.2  # an effect is not called the cause of misplaced flux if it gives less of it


def cause(design: Design, light: Delivered, unexplained: float, aim: float) -> str:
    """Sentences on why so much is misplaced, and on what would bring that down towards `aim`.

    `unexplained` is the misplaced share for which a cause is sought.
    """
    if light.changed:
        return f"That is {light.changed}; stated_source in report.json has the design's own figures"
    probe = EffectProbe(design, light.distance)
    largest = max(  # effects compare by their first field, the misplaced share
        Effect(light.noise, "the noise of the trace itself", ("a limit above that noise",)),
        *effects.of_optic(design, probe),
        *model_of_light(light).effects(design, light, probe, aim),
    )
    # This one is measured against the freeform design, which has all the other effects already.
    for effect in effects.of_equations(design, light.misplaced):
        if effect.misplaced > light.misplaced / 2:
            largest = effect
    if largest.misplaced < EXPLAINS * unexplained:
        return f"No single cause was found. The largest that was measured is {largest.name}"
    *others, last = largest.remedies
    remedies = f"{', '.join(others)} or {last}" if others else last
    return f"The main cause is {largest.name}. What would help is {remedies}"
