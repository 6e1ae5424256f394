"""Picks the tf and the odometry of the camera's own robot from a bag that may hold several.

Robots are kept apart either by a namespace, with a tf topic each and equal frame names, or by a
prefix on each frame's name.
"""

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
    """Return the robot of the tf topic that `choice` names, or else that of the camera."""
    chosen = "/" + choice.lstrip("/") if choice else ""
    tf_topics = {topic.name: namespace(topic) for topic in bag_index.counts if is_tf(topic)}
    own = _spaces_of(camera.name, bag_index) or _spaces_of(chosen, bag_index)
    if chosen in tf_topics:
        own, choice = _spaces_of(chosen, bag_index), "tf"
    others = [space for space in bag_index.trees if space not in (*own, "/")]
    rivals = [space for space in others if _is_other_robot(space, bag_index, camera)]
    spaces = [space for space in (*own, "/", *others) if space in bag_index.trees.keys() - rivals]
    index, link_spaces = BagIndex(bag_index.counts), dict[Link, str]()
    for space in spaces:
        tree, placed = bag_index.trees[space], {child for _, child in index.links}
        # A tree that moves frames which are placed already is that of a robot without a namespace.
        is_rival = any(child in placed for _, child in tree.links.keys() - tree.static_links)
        for link, value in tree.links.items():
            if link[1] not in placed and (link in tree.static_links or not is_rival):
                index.links[link], link_spaces[link] = value, space
                index.static_links |= {link} & tree.static_links
    index.odometry = {
        topic: link
        for topic, link in bag_index.odometry.items()
        if choice or not (topic.name.startswith(tuple(rivals)) or _is_sibling(topic.name, camera))
    }
    names = [name for name in tf_topics if not name.endswith("tf_static")] or list(tf_topics)
    notice = (
        f"tf is not used, as {camera.name} is in the namespace of none of its robots; "
        f"choose one of {', '.join(names)} with --odometry"
    )
    return OwnRobot(index, link_spaces, choice, [notice] * bool(rivals and not spaces))


def _spaces_of(name: str, bag_index: BagIndex) -> list[str]:
    """Return the namespaces with tf that hold a topic, the innermost first and without the root."""
    spaces = (space for space in bag_index.trees if space != "/" and name.startswith(space))
    return sorted(spaces, reverse=True)


def _is_other_robot(space: str, bag_index: BagIndex, camera: Topic) -> bool:
    """Return whether a namespace's tf is another robot's, and not a part of the camera's."""
    children = {child for _, child in bag_index.trees[space].links}
    trees = (tree for other, tree in bag_index.trees.items() if other != space)
    is_repeated = any(child in children for tree in trees for _, child in tree.links)
    frames = {
        each.frame for topic, each in bag_index.images.items() if topic.name.startswith(space)
    }
    has_twin = not camera.name.startswith(space) and bag_index.images[camera].frame in frames
    return is_repeated or has_twin or _is_sibling(space, camera)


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
