const project = (displayName, files, settings) => ({
  displayName,
  testRegex: `(${files})\\.test\\.js$`,
  ...settings,
});

module.exports = {
  testTimeout: 20_000,
  projects: [
    project('default', 'load|realms|fake-timers|reminder'),
    project('fake from the start', 'fake-timers', { fakeTimers: { enableGlobally: true } }),
    project('jsdom', 'jsdom', { testEnvironment: 'jsdom' }),
  ],
};
