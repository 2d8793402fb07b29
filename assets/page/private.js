// A private browser's own page. `prifi browser` keeps `state.js` beside it up to date, and no network is involved.
'use strict';

{
  const [LOOK_MS, STALE_MS] = [500, 10_000];
  let heard = Date.now();

  window.report = ({ time, markup }) => {
    heard = time;
    if (Date.now() - time < STALE_MS) window.show(markup);
  };

  const look = () => {
    const script = document.createElement('script');
    script.src = `state.js?${Date.now()}`;
    script.onload = script.onerror = () => {
      script.remove();
      if (Date.now() - heard >= STALE_MS)
        window.showGone(
          'This browser has lost PriFi',
          'Nothing can load in it. Close it, and open a new one.',
        );
      setTimeout(look, LOOK_MS);
    };
    document.head.append(script);
  };
  look();
}
