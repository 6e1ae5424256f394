"""Reads labelled image sets in the YOLO, Pascal VOC and COCO formats, and saved detections."""
