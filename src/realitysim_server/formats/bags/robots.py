"""Picks the tf and the odometry of the camera's own robot from a bag that may hold several.

Robots are kept apart either by a namespace, with a tf topic each and equal frame names, or by a
prefix on each frame's name.
"""

from collections import Counter
from dataclasses import dataclass

from realitysim_server.formats.bags.containers.base import Topic
from realitysim_server.formats.bags.index import BagIndex, Link, is_tf, namespace


@dataclass(frozen=True)
class OwnRobot:
    """The part of a bag's index that is the camera's robot.

    `spaces` gives the namespace whose tf topics each link is read from. `choice` is the user's
    choice of odometry, with "tf" in place of a tf topic's name.
    """

    index: BagIndex
    spaces: dict[Link, str]
    choice: str | None
    notices: list[str]


def own_robot(bag_index: BagIndex, camera: Topic, choice: str | None) -> OwnRobot:
    """Return the robot in whose namespace the camera is, or else the chosen odometry."""
    chosen = "/" + choice.lstrip("/") if choice else ""
    tf_topics = [topic for topic in bag_index.counts if is_tf(topic)]
    if any(topic.name == chosen for topic in tf_topics):
        choice = "tf"
    own = [space for space in bag_index.trees if space != "/" and chosen.startswith(space)]
    own = own or [s for s in bag_index.trees if s != "/" and camera.name.startswith(s)]
    spaces = sorted(own, key=len, reverse=True) + ["/"] * ("/" in bag_index.trees)
    others, notices = [space for space in bag_index.trees if space not in spaces], []
    if not own:
        # A namespace may also hold a part of the only robot, or all of it but the camera.
        children = Counter(
            child for tree in bag_index.trees.values() for child in {c for _, c in tree.links}
        )
        rivals = [
            space
            for space in others
            if any(children[child] > 1 for _, child in bag_index.trees[space].links)
            or _is_sibling(space, camera)
        ]
        spaces, others = spaces + [each for each in others if each not in rivals], rivals
        if rivals and not spaces and choice != "none":
            names = ", ".join(t.name for t in tf_topics if not t.name.endswith("tf_static"))
            notices.append(
                f"tf is not used, as {camera.name} is in the namespace of none of its robots; "
                f"choose one of {names or ', '.join(t.name for t in tf_topics)} with --odometry"
            )
    index, link_spaces = BagIndex(bag_index.counts), dict[Link, str]()
    for space in spaces:
        tree, placed = bag_index.trees[space], {child for _, child in index.links}
        links = {link: value for link, value in tree.links.items() if link[1] not in placed}
        index.links |= links
        index.static_links |= tree.static_links & links.keys()
        link_spaces |= dict.fromkeys(links, space)
    index.odometry = {
        topic: link
        for topic, link in bag_index.odometry.items()
        if choice or not (topic.name.startswith(tuple(others)) or _is_sibling(topic.name, camera))
    }
    return OwnRobot(index, link_spaces, choice, notices)


def nearest_topics(topics: list[Topic], camera: Topic) -> list[Topic]:
    """Return those topics in the innermost namespace that holds the camera, or else all."""
    own = [each for each in topics if namespace(each) != "/"]
    own = [each for each in own if camera.name.startswith(namespace(each))]
    return [each for each in own if namespace(each) == max(map(namespace, own))] or topics


def _is_sibling(name: str, camera: Topic) -> bool:
    """Return whether the name is in a namespace such as /robot2, and the camera in /robot1."""
    one, other = (each.strip("/").partition("/")[0] for each in (name, namespace(camera)))
    stems = {each.rstrip("0123456789") for each in (one, other)}
    return one != other and len(stems) == 1 and "cam" not in one.lower()
