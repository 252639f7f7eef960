// Talking to the service, and moving files to and from the user.

/** `problem` has `detail`; and if it is about one key of the request, `field` and `reason`. */
export class Refusal extends Error {
  constructor(problem, status) {
    super(problem.detail);
    Object.assign(this, { problem, status });
  }
}

/** Beside the page, wherever a proxy has put it. `fetch` refuses an address with a password in it. */
export function address(path) {
  return new URL(path, location.origin + location.pathname).href;
}

export async function ask(method, path, body) {
  let answer;
  try {
    const headers = body === undefined ? {} : { "Content-Type": "application/json" };
    answer = await fetch(address(path), { method, headers, body: JSON.stringify(body) });
  } catch {
    throw new Refusal({ detail: "blockopt does not answer; see that it is still running in its own window" }, 0);
  }
  const value = await answer.json().catch(() => null);
  if (answer.ok && value) return value;
  const detail = `blockopt failed (status ${answer.status}); its own window may say why`;
  throw new Refusal(value?.detail ? value : { detail }, answer.status);
}

/** Ask for a file. Gives its name and its content as base64, or never resolves if the user cancels. */
export function chooseFile(accept, mostBytes) {
  return new Promise((resolve, reject) => {
    const input = Object.assign(document.createElement("input"), { type: "file", accept });
    input.onchange = () => {
      const [file] = input.files;
      const refuse = (fault) => reject(new Refusal({ detail: `${file.name} ${fault}` }));
      if (file.size > mostBytes) {
        return refuse(`is over the page's limit of ${mostBytes / 2 ** 20} MB; save only the table that is needed`);
      }
      const reader = new FileReader();
      reader.onerror = () => refuse("cannot be read; close it in other programs, and choose it again");
      reader.onload = () => resolve({
        name: file.name.replace(/[\\/:*?"<>|\p{C}\p{Z}]/gu, (odd) => (odd === " " ? odd : "_")), // Windows's rules
        content: reader.result.split("base64,")[1] ?? "",
      });
      reader.readAsDataURL(file);
    };
    input.click();
  });
}

export function bytesOf(base64) {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

export function base64Of(text) {
  return btoa(Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join(""));
}

export function saveFile(name, content) {
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
