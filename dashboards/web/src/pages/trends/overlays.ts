// What is drawn over the curves: limits, and events.

import type uPlot from "uplot";

import type { AgentEvent } from "../../agent/types";
import { colour } from "../../theme";

export interface LimitLine {
  value: number;
  level: "warning" | "alarm";
  label: string;
}

const EVENT_COLOURS = { info: "muted", warning: "warning", error: "alarm" };

export function drawLimits(plot: uPlot, limits: LimitLine[]): void {
  const [{ ctx, bbox }, pixel] = [plot, devicePixelRatio];
  ctx.save();
  Object.assign(ctx, {
    lineWidth: pixel,
    font: `${11 * pixel}px system-ui, sans-serif`,
    textAlign: "left",
    textBaseline: "bottom",
  });
  for (const { value, level, label } of limits) {
    const y = Math.round(plot.valToPos(value, "y", true));
    if (y < bbox.top || y > bbox.top + bbox.height) continue;
    ctx.strokeStyle = ctx.fillStyle = colour(level);
    ctx.setLineDash((level === "alarm" ? [8, 4] : [2, 4]).map((length) => length * pixel));
    ctx.beginPath();
    ctx.moveTo(bbox.left, y);
    ctx.lineTo(bbox.left + bbox.width, y);
    ctx.stroke();
    ctx.fillText(label, bbox.left + 6 * pixel, y - 3 * pixel);
  }
  ctx.restore();
}

export function drawEvents(plot: uPlot, events: AgentEvent[]): void {
  const [{ ctx, bbox }, pixel] = [plot, devicePixelRatio];
  ctx.save();
  ctx.lineWidth = pixel;
  for (const { time, severity } of events.toReversed()) {
    const x = Math.round(plot.valToPos(Date.parse(time), "x", true));
    if (x < bbox.left || x > bbox.left + bbox.width) continue;
    ctx.strokeStyle = ctx.fillStyle = colour(EVENT_COLOURS[severity]);
    ctx.globalAlpha = 0.4;
    ctx.beginPath();
    ctx.moveTo(x, bbox.top);
    ctx.lineTo(x, bbox.top + bbox.height);
    ctx.stroke();
    ctx.globalAlpha = 1;
    ctx.beginPath();
    ctx.moveTo(x - 5 * pixel, bbox.top - 8 * pixel);
    ctx.lineTo(x + 5 * pixel, bbox.top - 8 * pixel);
    ctx.lineTo(x, bbox.top);
    ctx.fill();
  }
  ctx.restore();
}
