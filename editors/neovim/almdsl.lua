-- Put these lines in init.lua, or this file in ~/.config/nvim/plugin/. Needs Neovim 0.7 or later.
local client
vim.api.nvim_create_autocmd({ "BufRead", "BufNewFile" }, {
  pattern = "*.alm",
  callback = function()
    vim.cmd("setlocal filetype=alm syntax=ampl commentstring=#\\ %s omnifunc=v:lua.vim.lsp.omnifunc")
    client = client or (vim.lsp.start or vim.lsp.start_client)({ name = "almdsl", cmd = { "almdsl", "lsp" } })
    if client then vim.lsp.buf_attach_client(0, client) end
    vim.keymap.set("n", "K", vim.lsp.buf.hover, { buffer = true })
    vim.keymap.set("n", "gd", vim.lsp.buf.definition, { buffer = true })
  end,
})
