// Brings `main` up to date with new markup. It changes only what differs, so that the focus, a selection, typed text
// and a screen reader's place all survive.
'use strict';

{
  const isSame = (a, b) => a.nodeName === b.nodeName && a.id === b.id;

  const updateNode = (old, fresh) => {
    if (!(old instanceof Element)) {
      if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
      return;
    }
    for (const { name, value } of fresh.attributes)
      if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    updateChildren(old, fresh);
  };

  const updateChildren = (parent, fresh) => {
    let next = parent.firstChild;
    for (const wanted of [...fresh.childNodes]) {
      // An element with an id is looked for further on, so that it stays when one before it goes.
      let match = next;
      while (wanted.id && match && !isSame(match, wanted)) match = match.nextSibling;
      if (match && isSame(match, wanted)) {
        while (next !== match) next = dropped(next);
        updateNode(match, wanted);
        next = match.nextSibling;
      } else {
        parent.insertBefore(wanted, next);
      }
    }
    while (next) next = dropped(next);
  };

  const dropped = (node) => {
    const { nextSibling } = node;
    node.remove();
    return nextSibling;
  };

  const main = document.querySelector('main');
  const name = document.title;

  window.show = (markup) => {
    const template = document.createElement('template');
    template.innerHTML = markup;
    const hadFocus = main.contains(document.activeElement);
    updateChildren(main, template.content);
    if (hadFocus && !main.contains(document.activeElement)) main.focus({ preventScroll: true });
    const title = `${main.querySelector('h1').textContent} – ${name}`;
    if (document.title !== title) document.title = title;
  };

  /** For when PriFi says nothing. The last thing that it said must not stay. */
  window.showGone = (title, advice) =>
    window.show(
      `<section id="gone" class="banner bad"><div role="alert"><h1>${title}</h1><p>${advice}</p></div></section>`,
    );
}
