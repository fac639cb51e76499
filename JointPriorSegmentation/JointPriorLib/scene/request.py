"""From the choices in the scene to the arguments of a run."""

from __future__ import annotations

from jointprior import METHODS, Atlas, JointPriorError, Run, Seeds, Structure, Volume, start_steps
from jointprior.files import name_key
from jointprior.progress import Task
from jointprior.settings import Parameter

from .marking import Marking
from .marks import SEED_BOX, SEED_POINTS, Marks, isEmpty, labelOf
from .nodes import Node
from .segments import segmentMask, structuresOfSegments
from .state import State
from .volumes import volumeFromNode

CHANNEL_ROLES = ("Channel.1", "Channel.2")
_NEED_A_PRIOR = ("balance", "shape_weight", "flexibility", "from_seeds")
_GREY = "grey"  # The unit of the parameters that are set on the histogram.
_NEED_IMAGES = ("appearance_weight", "coupling")  # The weights of what a shape-only prior lacks.


def missingInput(state: State) -> str:
    """Say what the user must do before a run can start, or nothing."""
    method = METHODS[state.method]
    if state.image is None:
        return "Choose an image, or try the sample data."
    try:
        prior = state.checkPrior()
    except JointPriorError as error:
        return str(error)
    if prior is not None:
        return ""
    if method.needs_prior:
        return "Load or build a prior, or choose a method that needs none, such as adaptive."
    if method.uses_atlas:
        return "" if _atlasMaps(state) else "Under Atlas, choose a template and a map for a class."
    seeded = any(seedSummary(state, each.label) for each in state.structures)
    return "" if seeded else "Under Structures and seeds, place a seed in each structure."


def startRun(state: State, marking: Marking) -> Task[Run]:
    if missing := missingInput(state):
        raise JointPriorError(missing)
    method = METHODS[state.method]
    maps = _atlasMaps(state) if method.uses_atlas else {}
    atlas = None
    if maps:
        volumes = {label: volumeFromNode(node) for label, node in maps.items()}
        atlas = Atlas(volumeFromNode(state.reference("AtlasTemplate")), volumes)
    channels = [state.reference(role) for role in CHANNEL_ROLES if method.uses_channels]
    image, labels = volumeFromNode(state.image), [each.label for each in state.structures]
    return start_steps(
        image,
        state.prior,
        method=state.method,
        seeds=seedsOf(state),
        settings=settingsFor(state, labels),
        atlas=atlas,
        channels=[volumeFromNode(node) for node in channels if node is not None],
        start=marking.start(image, labels) if takesStart(state) else None,
    )


def takesStart(state: State) -> bool:
    """Whether the user may say where the run begins."""
    return state.method == "auto" and state.prior is not None


def usefulParameters(state: State) -> list[Parameter]:
    """Return the parameters that get a slider: not those ignored with the present prior."""
    method, prior = METHODS[state.method], state.prior
    ignored = _NEED_A_PRIOR if prior is None else () if prior.has_images else _NEED_IMAGES
    isAlone = len(state.structures) == 1 and not method.uses_atlas
    return [
        each
        for each in method.parameters
        if each.name not in ignored
        and each.unit != _GREY
        and not (isAlone and each.scope == "pair")
    ]


def greyParameters(state: State) -> list[Parameter]:
    """Return the lower and the upper end of the method's range of grey, if it has one."""
    return [each for each in METHODS[state.method].parameters if each.unit == _GREY]


def settingsFor(state: State, labels: list[int]) -> dict[str, float]:
    """Return the user's settings, without those for structures that are not among `labels`."""
    known = {"0", *map(str, labels)}
    return {key: value for key, value in state.settings.items() if known >= {*key.split(".")[1:]}}


def seedsOf(state: State) -> Seeds | None:
    masks: list[tuple[int, Volume]] = []
    for each in state.structures:
        node, segmentId = seedSegment(state, each.label)
        if node is not None:
            mask = segmentMask(node, segmentId)
            if mask is None:
                raise JointPriorError(
                    f"The seed segment of {each.name} is empty. Paint it, or clear that seed."
                )
            masks.append((each.label, mask))
    return Marks(state.image).seeds(state.structures, state.value("SeedRadius", 0), masks)


def seedSegment(state: State, label: int) -> tuple[Node, str]:
    """Return the segmentation and the segment ID that seed a structure in the chosen image."""
    node, segmentId = state.reference(f"Seed.{label}"), state.value(f"Seed.{label}", "")
    chosen = node and state.reference(f"SeedImage.{label}") is state.image
    return (
        (node, segmentId) if chosen and node.GetSegmentation().GetSegment(segmentId) else (None, "")
    )


def setSeedSegment(state: State, structure: Structure, node: Node, segmentId: str = "") -> None:
    """Seed a structure with a segment: by default the one of its name, or else the first."""
    label = structure.label
    if node is not None and not segmentId:
        found = structuresOfSegments(node, state.structures)
        if not found:
            raise JointPriorError(f"{node.GetName()} has no segments. Add and paint one.")
        segmentId = next((key for key in found if found[key] == structure), next(iter(found)))
    state.setValue(f"Seed.{label}", segmentId)
    state.setReference(f"Seed.{label}", node)
    state.setReference(f"SeedImage.{label}", state.image)


def seedWithSegment(state: State, node: Node, segmentId: str | None) -> None:
    """Seed the prior's structure of a segment's name or, with no prior, a structure named so."""
    segment = node.GetSegmentation().GetSegment(segmentId or "")
    if segment is None:
        raise JointPriorError("No segment is selected. Add one, and paint inside the structure.")
    name = segment.GetName()
    if state.prior is None and all(each.name != name for each in state.structures):
        unused = [each.label for each in state.structures if not seedSummary(state, each.label)]
        state.nameStructure(unused[0] if unused else None, name)
    named = [each for each in state.structures if name_key(each.name) == name_key(name)]
    if not named:
        names = ", ".join(each.name for each in state.structures)
        raise JointPriorError(f"The prior has no structure {name}. Rename the segment: {names}.")
    setSeedSegment(state, named[0], node, str(segmentId))


def seedSummary(state: State, label: int) -> str:
    """Describe a structure's seeds in a few words, or in none if it has none."""
    marks = Marks(state.image)
    count = len(marks.points(SEED_POINTS, label))
    parts = [f"{count} point{'s' * (count > 1)}"] if count else []
    parts += ["box" for box in marks.nodes(SEED_BOX) if labelOf(box) == label and not isEmpty(box)]
    parts += ["segment"] if seedSegment(state, label)[0] else []
    return ", ".join(parts)


def _atlasMaps(state: State) -> dict[int, Node]:
    maps = {each.label: state.reference(f"AtlasMap.{each.label}") for each in state.structures}
    chosen = {label: node for label, node in maps.items() if node is not None}
    return chosen if state.reference("AtlasTemplate") else {}
