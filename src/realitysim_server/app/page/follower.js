// A localizer on the server that is fed the frames which the page shows.

import { ask, send } from "./api.js";

export class Follower {
  constructor(venue) {
    this.venue = venue;
    this.id = null;
  }

  // It is told the first pose, and from then on sees only images.
  async see({ blob, pose: { x, y, yaw } }) {
    this.id ??= (await ask("POST", ["venues", this.venue, "localizers"], { json: { start: { x, y, yaw } } })).id;
    try {
      return await ask("POST", ["localizers", this.id, "frames"], { body: blob });
    } catch (error) {
      if (error.status !== 404) throw error;
      this.id = null;
      return null;
    }
  }

  stop() {
    // One that cannot be reached expires by itself.
    if (this.id) send("DELETE", ["localizers", this.id], { keepalive: true }).catch(() => {});
    this.id = null;
  }
}
