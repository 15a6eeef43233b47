// Power spectral density by Welch's method: Hann windows that overlap by half.

/** The discrete Fourier transform, in place. The length is a power of two. */
function fft(real, imaginary) {
  const n = real.length;
  for (let i = 1, j = 0; i < n; i++) {
    let bit = n >> 1;
    for (; j & bit; bit >>= 1) j ^= bit;
    j ^= bit;
    if (i < j) for (const part of [real, imaginary]) [part[i], part[j]] = [part[j], part[i]];
  }
  for (let half = 1; half < n; half *= 2) {
    for (let k = 0; k < half; k++) {
      const [cos, sin] = [Math.cos((Math.PI * k) / half), -Math.sin((Math.PI * k) / half)];
      for (let a = k, b = k + half; b < n; a += 2 * half, b += 2 * half) {
        const re = real[b] * cos - imaginary[b] * sin;
        const im = real[b] * sin + imaginary[b] * cos;
        [real[b], imaginary[b]] = [real[a] - re, imaginary[a] - im];
        [real[a], imaginary[a]] = [real[a] + re, imaginary[a] + im];
      }
    }
  }
}

/** One-sided, in dB re 1 unit²/Hz, at `rate * k / length` for k from 1 to `length / 2 - 1`. */
export function welch(values, rate, length) {
  const window = Float64Array.from({ length }, (_, i) => Math.sin((Math.PI * i) / length) ** 2);
  const power = new Float64Array(length / 2);
  let segments = 0;
  for (let start = 0; start + length <= values.length; start += length / 2, segments++) {
    const segment = values.slice(start, start + length);
    const mean = segment.reduce((sum, value) => sum + value, 0) / length;
    const [real, imaginary] = [
      window.map((w, i) => w * (segment[i] - mean)),
      new Float64Array(length),
    ];
    fft(real, imaginary);
    power.forEach((_, k) => (power[k] += real[k] ** 2 + imaginary[k] ** 2));
  }
  const scale = 2 / (segments * rate * window.reduce((sum, w) => sum + w * w, 0));
  return [...power.subarray(1)].map((sum) => (sum > 0 ? 10 * Math.log10(scale * sum) : null));
}
