"""Writes labelled frames as a YOLO or COCO set, in the layout that trainers expect."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Any

import yaml

from realitysim_server.formats.poses.folders import new_folder
from realitysim_server.imaging.decoding import image_format
from realitysim_server.vision.labelled import LabelledFrame

_ENDINGS = {"jpeg": "jpg"}


class LabelFormat(StrEnum):
    YOLO = "yolo"
    COCO = "coco"


def write_labelled_set(
    path: Path,
    kind: LabelFormat,
    classes: Sequence[str],
    frames: Iterable[tuple[str, LabelledFrame]],
) -> Counter[str]:
    """Write frames, each with its split and its lens, into a new folder, and count their objects.

    COCO marks a difficult object as a crowd, which trainers ignore. YOLO cannot, and leaves it out.
    """
    counts = Counter(dict.fromkeys(classes, 0))
    splits: dict[str, dict[str, list[dict[str, Any]]]] = {}
    with new_folder(path) as folder:
        for split, frame in frames:
            assert frame.lens
            data, width, height = frame.read(), frame.lens.width, frame.lens.height
            name = f"{frame.name}.{_ENDINGS.get(image_format(data), image_format(data))}"
            _write(folder / "images" / split / name, data)
            coco = splits.setdefault(split, {"images": [], "annotations": []})
            number = len(coco["images"]) + 1
            coco["images"].append(
                {"id": number, "file_name": name, "width": width, "height": height}
            )
            rows = []
            for each in (each for each in frame.objects if each.label in classes):
                # Both formats count from the image's corner, which lies at −0.5 in our pixels.
                x0, y0, x1, y1 = (value + 0.5 for value in each.box)
                index, across, down = classes.index(each.label), x1 - x0, y1 - y0
                coco["annotations"].append(
                    {
                        "id": len(coco["annotations"]) + 1,
                        "image_id": number,
                        "category_id": index + 1,
                        "bbox": [round(value, 2) for value in (x0, y0, across, down)],
                        "area": round(across * down, 2),
                        "iscrowd": int(each.difficult),
                    }
                )
                if not each.difficult:
                    center = (x0 + x1) / 2 / width, (y0 + y1) / 2 / height
                    shares = *center, across / width, down / height
                    rows.append(f"{index} {' '.join(f'{share:.6f}' for share in shares)}\n")
                    counts[each.label] += 1
            if kind is LabelFormat.YOLO:
                _write(folder / "labels" / split / f"{frame.name}.txt", "".join(rows).encode())
        if kind is LabelFormat.YOLO:
            # Trainers need both keys, so a set without a validation part names its only one twice.
            parts = {key: f"images/{key if key in splits else 'train'}" for key in ("train", "val")}
            text = yaml.safe_dump({**parts, "names": dict(enumerate(classes))}, sort_keys=False)
            _write(folder / "data.yaml", text.encode())
        else:
            categories = [{"id": n, "name": name} for n, name in enumerate(classes, start=1)]
            for split, coco in splits.items():
                text = json.dumps({"info": {}, **coco, "categories": categories})
                _write(folder / "annotations" / f"instances_{split}.json", text.encode())
    return counts


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
