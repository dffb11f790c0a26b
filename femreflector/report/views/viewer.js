// The 3D view: an orthographic projection, painted back to front on a 2D canvas. It needs no GPU.
"use strict";
(() => {
  const scene = JSON.parse(document.getElementById("scene").textContent);
  const canvas = document.getElementById("view");
  // The hint keeps the canvas in memory, where it looks the same with a GPU and without one.
  const pen = canvas.getContext("2d", { willReadFrequently: true });
  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  const blend = (a, s, b, t) => a.map((value, k) => s * value + t * b[k]);
  const rgba = ([r, g, b, a], shade) =>
    `rgba(${[r, g, b].map((c) => Math.round(255 * c * shade))},${a})`;

  let right, up, toward, zoom, pending;

  function reset() {
    [right, up, toward] = scene.view;
    zoom = 1;
  }

  function turn(across, down) {
    let [cos, sin] = [Math.cos(across), Math.sin(across)];
    [right, toward] = [blend(right, cos, toward, sin), blend(toward, cos, right, -sin)];
    [cos, sin] = [Math.cos(down), Math.sin(down)];
    [up, toward] = [blend(up, cos, toward, -sin), blend(toward, cos, up, sin)];
  }

  function path(points) {
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(x, y);
  }

  function label(text, x, y) {
    pen.lineWidth = 3;
    pen.strokeStyle = "rgba(255,255,255,0.85)";
    pen.strokeText(text, x, y);
    pen.fillStyle = "#1c2430";
    pen.fillText(text, x, y);
  }

  // Pixels to one unit of the scene, such that the first view fills the canvas.
  function fit(width, height) {
    return 0.84 * Math.min(width / scene.extent[0], height / scene.extent[1]);
  }

  function pieces(project) {
    const all = [];
    for (const mirror of scene.mirrors) {
      const points = mirror.points.map(project);
      const facing = mirror.normals.map((normal) => dot(normal, toward) / 100);
      for (const corners of mirror.triangles) {
        const cos = corners.reduce((sum, k) => sum + facing[k], 0) / 3;
        const colour = rgba(cos > 0 ? mirror.lit : mirror.back, 0.72 + 0.28 * Math.abs(cos));
        const [face, glass] = [cos > 0 ? -1 : 1, mirror.lit[3] < 1];
        all.push({ points: corners.map((k) => points[k]), colour, face, glass });
      }
    }
    for (const { points, colour, steps } of scene.lines) {
      for (let k = 1; k < points.length; k++) {
        const at = (t) => project(blend(points[k - 1], 1 - t / steps, points[k], t / steps));
        for (let t = 0; t < steps; t++) all.push({ points: [at(t), at(t + 1)], colour });
      }
    }
    for (const piece of all) {
      // A mirror's back hides the ends of rays, and its lit side does not.
      const depths = piece.points.map((p) => p[2]);
      const [far, near] = [Math.min(...depths), Math.max(...depths)];
      piece.depth = (far + near) / 2 + (piece.face ?? 0) * (near - far);
    }
    return all.sort((a, b) => a.depth - b.depth);
  }

  function drawScale(scale, width, height) {
    const perUnit = scale / scene.step;
    const decade = 10 ** Math.floor(Math.log10(width / 4 / perUnit));
    const length = decade * [5, 2, 1].find((k) => k * decade * perUnit <= width / 4 + 1e-6);
    pen.fillStyle = "#1c2430";
    pen.fillRect(width - 16 - length * perUnit, height - 16, length * perUnit, 2);
    const text = `${Number(length.toPrecision(1))} ${scene.units}`;
    label(text, width - 16 - (length * perUnit) / 2, height - 24);
    for (const k of [0, 1, 2]) {
      const at = (reach) => [44 + reach * right[k], height - 44 - reach * up[k]];
      pen.lineWidth = 1;
      pen.strokeStyle = "#667085";
      path([at(0), at(22)]);
      pen.stroke();
      const [x, y] = at(32);
      label(`e${k + 1}`, x, y + 4);
    }
  }

  function draw() {
    pending = false;
    const { clientWidth: width, clientHeight: height } = canvas;
    if (!width || !height) return;
    const ratio = window.devicePixelRatio || 1;
    [canvas.width, canvas.height] = [width * ratio, height * ratio];
    pen.scale(ratio, ratio);
    const scale = zoom * fit(width, height);
    const project = (p) => [
      width / 2 + scale * dot(p, right),
      height / 2 - scale * dot(p, up),
      dot(p, toward),
    ];
    pen.lineJoin = "round";
    for (const { points, colour, face, glass } of pieces(project)) {
      pen.fillStyle = pen.strokeStyle = colour;
      path(points);
      if (face) {
        pen.closePath();
        pen.fill();
      }
      if (!glass) pen.stroke(); // on a mirror, this closes the seams
    }
    pen.font = "13px system-ui, sans-serif";
    pen.textAlign = "center";
    const [x, y] = project(scene.lines[0].points[0]);
    pen.fillStyle = "#1c2430";
    pen.beginPath();
    if (scene.pointSource) pen.arc(x, y, 3.5, 0, 2 * Math.PI);
    pen.fill();
    for (const { text, point } of scene.labels) {
      const [x, y] = project(point);
      label(text, x, y + 4);
    }
    drawScale(scale, width, height);
  }

  function redraw() {
    if (!pending) requestAnimationFrame(draw);
    pending = true;
  }

  function on(target, name, action) {
    const listener = (event) => {
      action(event);
      redraw();
    };
    target.addEventListener(name, listener, { passive: false });
  }

  function magnify(factor) {
    zoom = Math.min(Math.max(zoom * factor, 0.3), 30);
  }

  let last = null;
  on(canvas, "pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    last = event;
  });
  canvas.addEventListener("pointermove", (event) => {
    if (event.pointerId !== last?.pointerId) return;
    turn((event.clientX - last.clientX) / 150, (event.clientY - last.clientY) / 150);
    last = event;
    redraw();
  });
  on(canvas, "lostpointercapture", () => (last = null));
  on(canvas, "keydown", (event) => {
    const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
    if (!way[event.key]) return;
    event.preventDefault();
    turn(...way[event.key].map((sign) => 0.1 * sign));
  });
  on(canvas, "wheel", (event) => {
    if (document.activeElement !== canvas) return; // until it is clicked, the page scrolls
    event.preventDefault();
    magnify(event.deltaY < 0 ? 1.15 : 1 / 1.15);
  });
  on(document.getElementById("closer"), "click", () => magnify(1.4));
  on(document.getElementById("farther"), "click", () => magnify(1 / 1.4));
  on(document.getElementById("reset"), "click", reset);
  reset();
  draw();
  new ResizeObserver(redraw).observe(canvas);
})();
