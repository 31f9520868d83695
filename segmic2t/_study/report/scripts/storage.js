// The browser's storage, and the token under which it keeps this study's marks.
//
// The page holds nothing random, so that two runs give the same files. A study is recognised by
// its fingerprints, each of which is a hash of one scan's name, image and settings. The storage
// lists every study that was opened, with its path and a sample of its fingerprints.

import { study } from "./study.js";

const STUDY_PREFIX = "segmic2t study ";

/** If the storage is disabled or full, this tab remembers what it can. */
export const storage = {
  unstored: new Map(),
  works: true,

  keys(prefix) {
    let stored = [];
    try {
      stored = Object.keys(localStorage);
    } catch {}
    const keys = new Set([...stored, ...this.unstored.keys()]);
    return [...keys].filter((key) => key.startsWith(prefix));
  },

  get(key) {
    if (this.unstored.has(key)) return this.unstored.get(key);
    try {
      return JSON.parse(localStorage.getItem(key));
    } catch {
      return null;
    }
  },

  /** A value of null removes the key. */
  set(key, value) {
    try {
      if (value === null) localStorage.removeItem(key);
      else localStorage.setItem(key, JSON.stringify(value));
      this.unstored.delete(key);
    } catch {
      this.unstored.set(key, value);
      this.works = false;
    }
  },
};

const fingerprints = new Set(study.fingerprints.all);

/** The studies that were opened. One is `alike` if this page has most of its scans. */
export function knownStudies() {
  return storage.keys(STUDY_PREFIX).map((key) => {
    const { path, sample, opened } = storage.get(key);
    const shared = sample.filter((one) => fingerprints.has(one)).length;
    const alike = sample.length ? shared > sample.length / 2 : path === location.pathname;
    return { token: key.slice(STUDY_PREFIX.length), path, opened, shared, alike };
  });
}

/**
 * Find this study's token, or make one. A folder that was moved or copied gets a token of its own,
 * and `predecessor` is then the study that it came from.
 */
function identify() {
  const alike = knownStudies()
    .filter((known) => known.alike)
    .sort((one, other) => other.shared - one.shared || other.opened - one.opened);
  const own = alike.find(({ path }) => path === location.pathname);
  const { sample, digest } = study.fingerprints;
  const token = own?.token ?? `${digest}${location.pathname}`;
  storage.set(STUDY_PREFIX + token, { path: location.pathname, sample, opened: Date.now() });
  return { token, predecessor: own ? null : alike[0] };
}

export const identity = identify();

/** The key of something that is kept for a study. */
export const keyOf = (what, token = identity.token) => `segmic2t marks ${token} ${what}`;
