// What the browser remembers. Each thing has a key of its own and is read anew at every use, so
// that two tabs never overwrite each other.

const KEY_PREFIX = "anomaly-gym lab ";

// A browser may refuse its storage, or have no room left. What could not be saved is then kept in
// the tab's history, which outlasts a reload.
class Store {
  constructor() {
    this.unsaved = { ...history.state?.unsaved };
  }

  get isRefused() {
    return Object.keys(this.unsaved).length > 0;
  }

  // It gives null for what was never set, or cannot be read.
  get(key) {
    if (key in this.unsaved) return this.unsaved[key];
    try {
      return JSON.parse(localStorage.getItem(KEY_PREFIX + key));
    } catch {
      return null;
    }
  }

  // Setting null removes the key.
  set(key, value) {
    const wasRefused = this.isRefused;
    if (value === null && this.get(key) === null) return;
    try {
      if (value === null) localStorage.removeItem(KEY_PREFIX + key);
      else localStorage.setItem(KEY_PREFIX + key, JSON.stringify(value));
      delete this.unsaved[key];
    } catch {
      this.unsaved[key] = value;
    }
    if (wasRefused || this.isRefused) this.keepInHistory();
  }

  // Many changes in one go are written once, since browsers limit how often the history may change.
  keepInHistory() {
    if (this.isWaitingToKeep) return;
    this.isWaitingToKeep = true;
    queueMicrotask(() => {
      this.isWaitingToKeep = false;
      try {
        history.replaceState({ unsaved: this.unsaved }, "");
      } catch {
        // It lasts until the page is closed.
      }
    });
  }
}
