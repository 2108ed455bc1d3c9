// Start `almdsl lsp` for .alm files, and again whenever its path is changed.
const path = require("node:path");
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

// A bare name is looked for on the PATH; any other relative path starts at the workspace.
function serverCommand() {
  const given = vscode.workspace.getConfiguration("almdsl").get("path") || "almdsl";
  const folder = vscode.workspace.workspaceFolders?.[0]?.uri.fsPath;
  return folder && path.basename(given) !== given ? path.resolve(folder, given) : given;
}

async function stop() {
  const running = client;
  client = undefined;
  if (running?.isRunning()) await running.stop();
}

async function restart() {
  await stop();
  const command = serverCommand();
  const documentSelector = ["file", "untitled"].map((scheme) => ({ scheme, language: "alm" }));
  client = new LanguageClient("almdsl", "almdsl", { command, args: ["lsp"] }, { documentSelector });
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(
      "`almdsl lsp` did not start. Install almdsl with its lsp extra, and check the setting almdsl.path.",
    );
  }
}

function activate(context) {
  context.subscriptions.push(
    vscode.commands.registerCommand("almdsl.restart", restart),
    vscode.workspace.onDidChangeConfiguration((change) => {
      if (change.affectsConfiguration("almdsl.path")) restart();
    }),
  );
  return restart();
}

module.exports = { activate, deactivate: stop };
