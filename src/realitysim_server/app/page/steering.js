// Moving the camera and the objects, by pointer and by keys.

import { onDrag } from "./dom.js";
import { rounded, state, wrapped } from "./state.js";

const STEP = 0.05, TURN = Math.PI / 60, MOST_OBJECTS = 64;
// Forward, left, turn and tilt.
const KEYS = {
  KeyW: [1, 0, 0, 0], ArrowUp: [1, 0, 0, 0], KeyS: [-1, 0, 0, 0], ArrowDown: [-1, 0, 0, 0],
  KeyA: [0, 1, 0, 0], KeyD: [0, -1, 0, 0], ArrowLeft: [0, 0, 1, 0], ArrowRight: [0, 0, -1, 0],
  KeyR: [0, 0, 0, -1], KeyF: [0, 0, 0, 1],
};

const heading = (angle) => rounded(wrapped(angle));
const tilt = (pitch) => rounded(Math.min(Math.max(pitch, -1.5), 1.5));

// `newObject` gives what a click drops, or nothing if it moves the camera.
export function steerOnMap(map, newObject, move) {
  const dragObject = (number) => (event) => {
    const moved = { ...state.objects[number], ...map.onCarpet(map.pointer(event)) };
    move({ objects: state.objects.map((each, n) => (n === number ? moved : each)) });
  };
  onDrag(map.node, (down) => {
    document.activeElement?.blur();
    const grabbed = down.target.closest("[data-object]");
    if (grabbed) return dragObject(Number(grabbed.dataset.object));
    if (down.shiftKey || down.target.matches(".handle")) {
      return (event) => {
        const { x, y } = map.pointer(event);
        move({ yaw: heading(Math.atan2(y - state.y, x - state.x)) });
      };
    }
    const object = newObject();
    if (!object) return (event) => move(map.onCarpet(map.pointer(event)));
    if (state.objects.length >= MOST_OBJECTS) return null;
    move({ objects: [...state.objects, { ...object, ...map.onCarpet(map.pointer(down)) }] });
    return dragObject(state.objects.length - 1);
  });
}

export function steerOnPicture(node, fov, shownPitch, move) {
  onDrag(node, (down) => {
    const { yaw } = state, pitch = shownPitch(), perPixel = fov / node.clientWidth;
    return ({ clientX, clientY }) => {
      if (clientX === down.clientX && clientY === down.clientY) return;
      move({
        yaw: heading(yaw + (clientX - down.clientX) * perPixel),
        pitch: tilt(pitch - (clientY - down.clientY) * perPixel),
      });
    };
  });
}

export function steerByKeys(map, shownPitch, move, signal) {
  addEventListener("keydown", (event) => {
    const isTyping = event.target.matches?.("select, input:not([type=checkbox])");
    if (!KEYS[event.code] || isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    const [forward, left, turn, nod] = KEYS[event.code].map((each) => each * (event.shiftKey ? 5 : 1));
    const cos = STEP * Math.cos(state.yaw), sin = STEP * Math.sin(state.yaw);
    move({
      ...map.onCarpet({ x: state.x + forward * cos - left * sin, y: state.y + forward * sin + left * cos }),
      yaw: heading(state.yaw + turn * TURN),
      pitch: nod ? tilt(shownPitch() + nod * TURN) : state.pitch,
    });
  }, { signal });
}
