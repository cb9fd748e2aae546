// What part of the Earth a canvas shows: an equirectangular map that is true to scale at its centre.
// Unlike a Mercator map it shows the poles, where the entities of a sender with the wrong frame often appear.

export const METRES_A_DEGREE = 111195;

export const wrapped = (degrees) => ((((degrees + 180) % 360) + 360) % 360) - 180;

// The length of a degree of longitude, as a fraction of a degree of latitude.
export const narrowing = (lat) => Math.max(Math.cos((lat * Math.PI) / 180), 0.02);

export class View {
  // `scale` is in pixels per degree of latitude.
  constructor({ lat, lon, scale }, width, height) {
    Object.assign(this, { lat, lon, scale, width, height, eastScale: scale * narrowing(lat) });
    const [across, up] = [Math.min(width / 2 / this.eastScale, 180), height / 2 / scale];
    // These longitudes may run on past 180.
    Object.assign(this, { west: lon - across, east: lon + across });
    Object.assign(this, { south: Math.max(lat - up, -90), north: Math.min(lat + up, 90) });
  }

  x(lon) {
    return this.width / 2 + (lon - this.lon) * this.eastScale;
  }

  y(lat) {
    return this.height / 2 - (lat - this.lat) * this.scale;
  }

  project({ lat, lon }) {
    return [this.x(this.lon + wrapped(lon - this.lon)), this.y(lat)];
  }

  // Limits drawing to one copy of the world, however far the view is zoomed out.
  clip(context) {
    const [left, top] = [this.x(this.west), this.y(this.north)];
    context.beginPath();
    context.rect(left, top, this.x(this.east) - left, this.y(this.south) - top);
    context.clip();
  }
}
