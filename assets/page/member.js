// The member's page. Its state comes, and its buttons go, over one WebSocket. It never dials again by itself: once PriFi
// has gone, another user of this machine could be listening on the port.
'use strict';

{
  // The part of an address after # is sent to no server. The key stays in this tab alone, and is of this port alone.
  const given = location.hash.slice(1);
  history.replaceState(null, '', '/');
  addEventListener('hashchange', () => location.reload());
  const key = given || sessionStorage.getItem('key') || '';
  const socket = new WebSocket(`ws://${location.host}/`, /^[\w-]+$/.test(key) ? key : 'none');

  const dialog = document.body.appendChild(document.createElement('dialog'));
  dialog.setAttribute('aria-labelledby', 'asked');
  dialog.setAttribute('aria-describedby', 'question');
  dialog.innerHTML = `<form method="dialog"><h2 id="asked"></h2><p id="question"></p>
    <div class="buttons"><button value="" autofocus>Cancel</button><button value="yes" class="primary"></button></div></form>`;

  const agrees = (label, question) =>
    new Promise((resolve) => {
      dialog.querySelector('h2').textContent = `${label}?`;
      dialog.querySelector('p').textContent = question;
      dialog.querySelector('.primary').textContent = label;
      dialog.returnValue = '';
      dialog.onclose = () => resolve(dialog.returnValue === 'yes');
      dialog.showModal();
    });

  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.key) sessionStorage.setItem('key', message.key);
    else window.show(message.markup);
  };

  socket.onclose = () => {
    dialog.close();
    window.showGone('This page is out of date', 'Close it, and open PriFi again from your applications.');
  };

  // A page that comes back from the browser's cache has lost its socket.
  addEventListener('pageshow', ({ persisted }) => persisted && location.reload());

  document.querySelector('main').addEventListener('click', async ({ target }) => {
    const button = target.closest('[data-action]');
    if (!button) return;
    const { action, question } = button.dataset;
    // Read before the question, so that what is accepted is what was shown.
    const value = action === 'join' ? document.querySelector('#invitation').value : button.dataset.value;
    if (!question || (await agrees(button.textContent.trim(), question)))
      socket.send(JSON.stringify({ action, value }));
  });
}
