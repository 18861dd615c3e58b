/** The logo, and the icon of the tab. */
export const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"
  aria-hidden="true"><rect width="24" height="24" rx="6" fill="#3563e9"/>
  <path d="M6 7.5h8M6 12h12M6 16.5h5" stroke="#fff" stroke-width="2.4"
  stroke-linecap="round"/></svg>`;

/** The page, and the templates from which the script makes the rest. */
export const BODY = `
<header class="top">
  <h1>${ICON} Dispatch monitor</h1>
  <span class="badge reading">Read-only</span>
  <span id="connection" role="status"></span>
  <button id="sign-out" hidden>Sign out</button>
</header>
<main>
  <noscript>The dashboard needs JavaScript.</noscript>
  <form id="sign-in" class="card" hidden>
    <h2>Sign in</h2>
    <p>Enter the token that this monitor was given. It is kept for this tab only.</p>
    <label for="token">Token</label>
    <input id="token" type="password" autocomplete="off" required>
    <p id="sign-in-error" class="error" role="alert"></p>
    <button class="primary">Sign in</button>
  </form>
  <nav id="overview" aria-label="Dispatches" hidden></nav>
  <div id="cards"></div>
  <p id="nothing" class="empty" hidden>This monitor watches no dispatch.</p>
</main>

<dialog id="confirm" aria-labelledby="confirm-title">
  <h2 id="confirm-title"></h2>
  <p id="confirm-name"></p>
  <button id="confirm-no">Keep it</button>
  <button id="confirm-yes" class="danger">Cancel the task</button>
</dialog>

<template id="card">
  <section class="card dispatch">
    <header>
      <h2 data-part="name"></h2>
      <span data-part="badge" class="badge"></span>
      <form data-part="resize" class="writing">
        <label>maxGo <input data-part="maxGo" autocomplete="off"
          title="A whole number, or Infinity" required></label>
        <button data-part="set" class="primary">Set</button>
      </form>
      <button data-part="toggle" class="writing toggle"></button>
    </header>
    <p data-part="diagnosis" class="diagnosis"></p>
    <p data-part="error" class="error" role="alert"></p>
    <dl class="tiles">
      <div><dt>Running</dt><dd data-part="running"></dd>
        <dd class="meter"><i data-part="meter"></i></dd></div>
      <div><dt>Waiting</dt><dd data-part="length"></dd>
        <dd data-part="lengthNote"></dd></div>
      <div><dt>Tasks a second</dt><dd data-part="throughput"></dd>
        <dd data-part="throughputNote"></dd></div>
      <div><dt>Succeeded</dt><dd data-part="succeeded"></dd>
        <dd data-part="succeededNote"></dd></div>
      <div><dt>Failed</dt><dd data-part="failed"></dd>
        <dd data-part="failedNote"></dd></div>
      <div><dt>Stuck</dt><dd data-part="stuck"></dd>
        <dd data-part="stuckNote"></dd></div>
    </dl>
    <div class="trends">
      <figure data-part="throughputPlot"></figure>
      <figure data-part="lengthPlot"></figure>
      <table class="times">
        <caption>Times <span>latest 1,000 attempts</span></caption>
        <thead><tr><td></td><th>Wait</th><th>Run</th></tr></thead>
        <tbody>
          <tr><th>p50</th><td data-part="waitp50"></td><td data-part="runp50"></td></tr>
          <tr><th>p90</th><td data-part="waitp90"></td><td data-part="runp90"></td></tr>
          <tr><th>p99</th><td data-part="waitp99"></td><td data-part="runp99"></td></tr>
        </tbody>
      </table>
    </div>
    <div class="lists">
      <div>
        <div data-part="tabs" class="tabs" role="group" aria-label="Tasks to list">
          <button value="running" aria-pressed="true">Running</button>
          <button value="queued" aria-pressed="false">Queued</button>
          <button value="delayed" aria-pressed="false">Delayed</button>
        </div>
        <div data-part="unfinished" class="tasks unfinished"></div>
      </div>
      <div>
        <h3>Latest failures</h3>
        <div data-part="failures" class="tasks failures"></div>
      </div>
    </div>
  </section>
</template>

<template id="plot">
  <figcaption><b data-part="title"></b><span data-part="reading"></span></figcaption>
  <div class="plot">
    <div class="y"><span data-part="top"></span><span data-part="middle"></span><span>0</span></div>
    <svg data-part="svg" viewBox="0 0 100 100" preserveAspectRatio="none" role="img">
      <path class="grid" d="M0 0H100M0 50H100M0 100H100"/>
      <path data-part="area" class="area"/>
      <path data-part="line" class="line"/>
      <path data-part="failed" class="line failed"/>
      <path data-part="cursor" class="cursor"/>
    </svg>
    <div class="x"><span data-part="start"></span><span>now</span></div>
  </div>
</template>

<template id="task-list">
  <ul data-part="rows"></ul>
  <p data-part="note" class="empty"></p>
</template>

<template id="task">
  <li>
    <span data-part="id" class="id"></span>
    <div class="about">
      <bdi data-part="name" class="name"></bdi>
      <span data-part="tag" class="badge"></span>
      <p data-part="details" class="details"></p>
      <p data-part="error" class="error"></p>
    </div>
    <span data-part="time" class="time"></span>
    <button data-part="cancel" class="writing">Cancel</button>
  </li>
</template>
`;
